// Every page of the demo includes this script. Signing in and signing out also work without it.

// The second click of a double click can land on the next page, where it would press another button.
addEventListener("click", (event) => {
  if (event.detail > 1 && event.target.closest("a, button")) event.preventDefault();
});

// A second submission would cancel the redirects of the first, and a login can be completed only once.
let submittedAt = Number.NEGATIVE_INFINITY;
addEventListener("submit", (event) => {
  if (event.timeStamp - submittedAt < 2000) event.preventDefault();
  else submittedAt = event.timeStamp;
});

// The back/forward cache can keep a page in spite of `no-store`, and would show it after the user has signed out.
addEventListener("pagehide", (event) => {
  if (event.persisted) document.body.replaceChildren();
});
addEventListener("pageshow", (event) => {
  if (event.persisted) location.reload();
});

document.querySelector("form[data-automatic]")?.submit();

const session = document.querySelector("#session");
if (session) {
  fetch("/oauth2/session")
    .then((response) => response.json())
    .then((json) => JSON.stringify(json, null, 2))
    .catch(() => "The request failed. Check that the demo is still running.")
    .then((text) => session.replaceChildren(text));
}
