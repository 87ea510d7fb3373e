// Shows the values of the cell under the pointer. Names are only ever set as text.
const data = JSON.parse(document.getElementById("cells").textContent);
const tip = document.getElementById("tip");
const decode = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const positions = new Map(Array.from(decode(data.cells, Uint32Array), (cell, at) => [cell, at]));
for (const label of data.labels) label.codes = decode(label.codes, Uint16Array);
for (const field of data.fields) field.values = decode(field.values, Float32Array);

function degrees(value, sides) {
  return `${Number(Math.abs(value).toFixed(4))}° ${sides[value < 0 ? 1 : 0]}`;
}

function addRow(title, text) {
  const row = tip.insertRow();
  row.insertCell().textContent = title;
  row.insertCell().textContent = text;
}

function show(event) {
  const box = event.currentTarget.getBoundingClientRect();
  const row = Math.floor(((event.clientY - box.top) / box.height) * data.lat.length);
  const column = Math.floor(((event.clientX - box.left) / box.width) * data.lon.length);
  const at = column >= 0 && column < data.lon.length ? positions.get(row * data.lon.length + column) : undefined;
  tip.hidden = at === undefined;
  if (tip.hidden) return;
  tip.replaceChildren();
  addRow("cell", `${degrees(data.lat[row], "NS")}, ${degrees(((data.lon[column] + 540) % 360) - 180, "EW")}`);
  for (const label of data.labels) addRow(label.title, label.names[label.codes[at]]);
  for (const field of data.fields) {
    const value = field.values[at];
    const text = field.is_yes_or_no ? ["no", "yes"][value] : `${Number(value.toPrecision(4))} ${field.units}`;
    addRow(field.title, Number.isNaN(value) ? "–" : text);
  }
  const left = Math.min(event.clientX + 14, document.documentElement.clientWidth - tip.offsetWidth - 4);
  const fitsBelow = event.clientY + 14 + tip.offsetHeight < innerHeight;
  tip.style.left = `${Math.max(left, 0)}px`;
  tip.style.top = `${fitsBelow ? event.clientY + 14 : Math.max(event.clientY - 14 - tip.offsetHeight, 0)}px`;
}

for (const image of document.querySelectorAll("svg image")) {
  image.addEventListener("pointermove", show);
  image.addEventListener("pointerdown", show);
  image.addEventListener("pointerleave", (event) => (tip.hidden ||= event.pointerType === "mouse"));
}
addEventListener("scroll", () => (tip.hidden = true));
