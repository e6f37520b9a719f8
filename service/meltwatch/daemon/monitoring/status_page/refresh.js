// Fetches the page in place. A reload would leave the browser's error page up for good after one failure.
const PERIOD_MS = 10000;

async function refresh() {
  const lost = document.getElementById("lost");
  const shown = document.querySelector("main");
  try {
    const reply = await fetch(location.href, { cache: "no-store", signal: AbortSignal.timeout(PERIOD_MS) });
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    if (!reply.ok || !page.getElementById("lost")) throw new Error("not the status page");
    const top = scrollY;
    const lists = [...document.querySelectorAll(".cycles ul")].map((list) => [list.id, list.scrollTop]);
    document.querySelector("style").textContent = page.querySelector("style").textContent; // for upgrades
    shown.replaceWith(page.querySelector("main"));
    scrollTo(scrollX, top);
    for (const [id, offset] of lists) document.getElementById(id)?.scrollTo(0, offset);
    document.title = page.title;
    lost.hidden = true;
  } catch {
    lost.textContent = `The daemon is not answering. This is how things stood at ${shown.querySelector("time").textContent}.`;
    document.title = "meltwatch: Not answering";
    lost.hidden = false;
  }
  setTimeout(refresh, PERIOD_MS);
}

setTimeout(refresh, PERIOD_MS);
