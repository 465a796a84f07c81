/** HTML templates that escape every value, so that text from a request cannot become markup. */

/** Markup that is safe to send as it is. */
export class Html {
  readonly markup: string;

  constructor(markup: string) {
    this.markup = markup;
  }
}

type Value = string | Html | Html[];

function markupOf(value: Value): string {
  if (Array.isArray(value)) return value.map(markupOf).join("");
  return value instanceof Html ? value.markup : value.replace(/[&<>"']/g, (special) => `&#${special.charCodeAt(0)};`);
}

export function html(parts: TemplateStringsArray, ...values: Value[]): Html {
  return new Html(String.raw({ raw: parts }, ...values.map(markupOf)));
}
