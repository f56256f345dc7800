// A page that is opened from disk may not start a web worker, so there the search runs in a hidden
// frame. Zensical fetches a script for this from a CDN, unless it is given one of this name.
if (location.protocol === "file:") {
  // As between threads: a copy, and not at once.
  const deliver = (message, to) => {
    const data = structuredClone(message);
    setTimeout(() => to.onmessage?.({ data }));
  };

  window.Worker = class {
    constructor(url) {
      this.frame = Object.assign(document.createElement("iframe"), { hidden: true });
      this.frame.srcdoc = `<script src="${new URL(url, location.href)}"></script>`;
      this.started = new Promise((resolve) => {
        this.frame.onload = () => {
          const scope = this.frame.contentWindow;
          scope.postMessage = (data) => deliver(data, this);
          resolve(scope);
        };
      });
      document.body.append(this.frame);
    }

    postMessage(data) {
      this.started.then((scope) => deliver(data, scope));
    }

    terminate() {
      this.frame.remove();
    }
  };
}
