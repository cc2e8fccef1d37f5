// The mouse and the fingers on the picture. Places are shares of the view.
const GRIP = { mouse: 8, pen: 12, touch: 24 };  // pixels from the divider, within which it is dragged
const pointers = new Map();
let dragging = null;

function under(event) {
  const box = view.getBoundingClientRect();
  return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
}

const inField = place => place.map((share, n) => Math.min(Math.max(corner[n] + share / scale, 0), 1));
const middle = places => [0, 1].map(n => sum(places.map(place => place[n])) / places.length);
const spread = ([a, b]) => Math.hypot((a[0] - b[0]) * view.clientWidth, (a[1] - b[1]) * view.clientHeight);

// What lay at `from` comes to lie at `to`.
function moveView(from, to, zoom = Math.log2(scale)) {
  const next = 2 ** Math.min(Math.max(zoom, 0), get("zoom").max);
  corner = corner.map((value, n) => value + from[n] / scale - to[n] / next);
  scale = next;
  get("zoom").value = Math.log2(scale);
  refresh();
}

function actionOf(event) {
  if (Math.abs(under(event)[0] - divider()) * view.clientWidth < (GRIP[event.pointerType] ?? GRIP.mouse)) return "divide";
  return event.shiftKey || get("tool").value === "moves" ? "move" : "measure";
}

view.onpointerdown = event => {
  view.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, under(event));
  dragging = pointers.size > 1 ? { action: "move" } : { action: actionOf(event), start: inField(under(event)) };
};
view.onpointermove = event => {
  if (!pointers.has(event.pointerId)) {
    view.style.cursor = { divide: "col-resize", move: "grab", measure: "crosshair" }[actionOf(event)];
    return;
  }
  const before = [...pointers.values()];
  const after = [...pointers.set(event.pointerId, under(event)).values()];
  if (dragging.action === "move") {
    const pinch = after.length > 1 ? spread(after) / spread(before) || 1 : 1;
    return moveView(middle(before), middle(after), Math.log2(scale * pinch));
  }
  if (dragging.action === "divide") get("split").value = 100 * after[0][0];
  else line = [dragging.start, inField(after[0])];
  refresh();
};
view.onlostpointercapture = event => pointers.delete(event.pointerId);
view.addEventListener("wheel", event => {
  event.preventDefault();
  moveView(under(event), under(event), Math.log2(scale) - Math.sign(event.deltaY) / 4);
}, { passive: false });
get("zoom").oninput = () => moveView([0.5, 0.5], [0.5, 0.5], valueOf("zoom"));
if (matchMedia("(pointer: coarse)").matches) get("tool").value = "moves";
