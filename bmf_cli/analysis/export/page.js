// Users' text enters the page only as text nodes, and never as markup.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const SHOWN_MATCHES = 10;
const SHOWN_NAMES = 200;
const FINDINGS_STEP = 50;
const SCORE = 3; // its place in a finding
const collator = new Intl.Collator(undefined, { numeric: true });

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

function placesWith(lists, wanted) {
  return lists.flatMap((list, place) => (list.includes(wanted) ? [place] : []));
}

// The search

function factorLinks(factors) {
  const links = factors.map((factor) => {
    const link = element("a", document.getElementById(`factor-${factor}`).dataset.title);
    link.href = `#factor-${factor}`;
    return link;
  });
  return links.length ? links.flatMap((link) => [", ", link]).slice(1) : ["none"];
}

function exceptionLine(heading, places, names) {
  const shown = places.slice(0, SHOWN_NAMES).map((place) => names[place]).join(", ");
  const rest = places.length > SHOWN_NAMES ? ` and ${places.length - SHOWN_NAMES} more` : "";
  return element("p", element("b", heading), " ", shown + rest || "none");
}

function rowCard(row) {
  return element(
    "article",
    element("h3", `Row ${data.rows[row]}`),
    element("p", element("b", "Factors:"), " ", ...factorLinks(data.rowFactors[row])),
    exceptionLine("It has, beyond its factors:", data.missed[row], data.columns),
    exceptionLine("Its factors give wrongly:", data.covered[row], data.columns),
  );
}

function columnCard(column) {
  return element(
    "article",
    element("h3", `Column ${data.columns[column]}`),
    element("p", element("b", "Factors:"), " ", ...factorLinks(data.columnFactors[column])),
    exceptionLine("Rows that have it beyond their factors:", placesWith(data.missed, column), data.rows),
    exceptionLine("Rows that their factors give it wrongly:", placesWith(data.covered, column), data.rows),
  );
}

function search(text) {
  const query = text.trim().toLowerCase();
  const exact = [];
  const partial = [];
  for (const [names, card] of query ? [[data.rows, rowCard], [data.columns, columnCard]] : []) {
    names.forEach((name, place) => {
      const lower = name.toLowerCase();
      if (lower.includes(query)) (lower === query ? exact : partial).push(() => card(place));
    });
  }
  const cards = exact.concat(partial);
  const more = cards.length > SHOWN_MATCHES ? `, of which the first ${SHOWN_MATCHES} are shown` : "";
  document.getElementById("match-count").textContent = query && `${count(cards.length, "name")} found${more}.`;
  document.getElementById("matches").replaceChildren(...cards.slice(0, SHOWN_MATCHES).map((card) => card()));
}

document.getElementById("query").addEventListener("input", (event) => search(event.target.value));

// The full lists of a factor

document.getElementById("factor-table").addEventListener("click", ({ target }) => {
  if (!target.dataset.side) return;
  const lists = target.dataset.side === "rows" ? data.rowFactors : data.columnFactors;
  const list = target.previousElementSibling;
  const names = placesWith(lists, Number(target.dataset.factor)).map((place) => data[target.dataset.side][place]);
  list.textContent = names.join(", ") || list.textContent;
  list.tabIndex = -1;
  list.focus();
  target.remove();
});

// The findings

function setUpFindings(table) {
  const [kind, field, value, more] = ["kind", "field", "value", "more"].map((id) => document.getElementById(id));
  const headings = [...table.tHead.rows[0].cells];
  const order = data.findings.map((_, place) => place);
  let shown = FINDINGS_STEP;

  function isWanted(place) {
    const hasValue = !value?.value || data.fields[field.value].codes[place] === Number(value.value);
    return hasValue && (!kind.value || data.findings[place][0] === kind.value);
  }

  function line(place) {
    const cells = data.findings[place].map((text, column) => {
      const cell = element("td", column === SCORE ? text.toFixed(2) : text);
      cell.dataset.label = headings[column].textContent;
      return cell;
    });
    return element("tr", ...cells);
  }

  function draw(most) {
    const wanted = order.filter(isWanted);
    table.tBodies[0].replaceChildren(...wanted.slice(0, most).map(line));
    more.hidden = wanted.length <= most;
    const first = more.hidden ? "" : `, of which the first ${most} are shown`;
    document.getElementById("finding-count").textContent = `${count(wanted.length, "finding")}${first}.`;
  }

  function restart() {
    draw((shown = FINDINGS_STEP));
  }

  function listValues() {
    const options = data.fields[field.value].values.map((text, code) => new Option(text || "(empty)", code));
    value.replaceChildren(new Option("all", ""), ...options);
  }

  function sortBy(column) {
    const before = headings[column].getAttribute("aria-sort");
    const sign = (before ? before === "ascending" : column === SCORE) ? -1 : 1;
    const compare = column === SCORE ? (first, second) => first - second : collator.compare;
    order.sort((first, second) => sign * compare(data.findings[first][column], data.findings[second][column]));
    headings.forEach((heading) => heading.removeAttribute("aria-sort"));
    headings[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    restart();
  }

  headings.forEach((heading, column) => heading.firstChild.addEventListener("click", () => sortBy(column)));
  field?.addEventListener("change", listValues);
  [kind, field, value].forEach((control) => control?.addEventListener("change", restart));
  more.addEventListener("click", () => draw((shown *= 4)));
  addEventListener("beforeprint", () => draw(Infinity));
  addEventListener("afterprint", () => draw(shown));
  if (field) listValues();
  restart();
}

if (data.findings.length) setUpFindings(document.getElementById("finding-table"));
