"""What operators and systemd see: metrics, HTTP routes and the status page. Every stage reports to it."""
