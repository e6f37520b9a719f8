"""A loopback mock of the radar packet service. Its arguments are the port, the packet's file and the key."""

import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path


class Packets(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.headers["apikey"] != sys.argv[3]:
            self.send_error(401)
            return
        self.send_response(200)
        self.end_headers()
        self.wfile.write(Path(sys.argv[2]).read_bytes())


if __name__ == "__main__":
    HTTPServer(("127.0.0.1", int(sys.argv[1])), Packets).serve_forever()
