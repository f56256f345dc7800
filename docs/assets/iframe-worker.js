// A page that is opened from disk may not start a web worker, so there the search runs in a hidden
// frame. Zensical fetches a script for this from a CDN, unless it is given one of this name.
if (location.protocol === "file:") {
  window.Worker = class {
    constructor(url) {
      this.frame = Object.assign(document.createElement("iframe"), { hidden: true });
      this.frame.srcdoc = `<script src="${new URL(url, location.href)}"></script>`;
      this.started = new Promise((resolve) => {
        this.frame.onload = () => {
          const scope = this.frame.contentWindow;
          scope.postMessage = (data) => this.onmessage?.({ data });
          resolve(scope);
        };
      });
      document.body.append(this.frame);
    }

    postMessage(data) {
      this.started.then((scope) => scope.onmessage({ data }));
    }

    terminate() {
      this.frame.remove();
    }
  };
}
