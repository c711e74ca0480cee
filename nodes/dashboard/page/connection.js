// The server's events, over a connection that is made again whenever it fails or falls silent.

const SILENCE_MS = 5000;
const RETRY_MS = 1000;

/** Returns a function that connects to a stream; `null` asks for the first. */
export function connection(onNews, onLost) {
  let source, timer, stream;

  function close() {
    clearTimeout(timer);
    source?.close();
  }

  function lose() {
    close();
    onLost();
    timer = setTimeout(open, RETRY_MS);
  }

  function expect() {
    clearTimeout(timer);
    timer = setTimeout(lose, SILENCE_MS);
  }

  function open() {
    close();
    // A browser allows six connections to one server, so a hidden tab gives its own up.
    if (document.hidden) return;
    source = new EventSource(stream === null ? "events" : `events?${new URLSearchParams({ stream })}`);
    source.onerror = lose;
    source.onmessage = (event) => {
      expect();
      onNews(JSON.parse(event.data));
    };
    expect();
  }

  document.addEventListener("visibilitychange", open);
  return (name) => {
    stream = name;
    open();
  };
}
