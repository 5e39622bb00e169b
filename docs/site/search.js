// The excerpt of a search result shows neither a formula's source nor a hidden answer.
document.addEventListener("DOMContentLoaded", () => {
  if (typeof Search === "undefined") return;
  const htmlToText = Search.htmlToText;
  Search.htmlToText = (html, anchor) => {
    const page = new DOMParser().parseFromString(html, "text/html");
    page.querySelectorAll(".math").forEach((formula) => formula.replaceWith("…"));
    page.querySelectorAll("details").forEach((hidden) => hidden.remove());
    return htmlToText(page.documentElement.outerHTML, anchor);
  };
});
