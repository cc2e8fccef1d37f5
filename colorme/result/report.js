const get = id => document.getElementById(id);
const [windows, planes, channels] = data.shape;
const ramp = c => channels === 1 ? data.heat : [[0, 0, 0], data.hues[c % data.hues.length]];
const view = get("view"), painted = document.createElement("canvas");
// The view's corner and the line's ends are shares of the field.
let scale = 1, corner = [0, 0], line = null, shown = [], mean = null, meanLight = null, asked = 0, measured = [];
const whiteOf = c => Number((scales[c].white / 2 ** get("contrast").value).toPrecision(3));
// Unless one is typed, each picture has its own, as in colorme.profile.
const thickness = image => get("thickness").value === "" ? image.thickness : Math.min(Math.max(Number(get("thickness").value), 0), Math.max(data.width, data.height));

async function picture(address) {
  const image = new Image();
  image.src = address;
  await image.decode();
  return image;
}

async function unpack(entry) {
  const image = await picture(entry.values), canvas = document.createElement("canvas");
  const width = canvas.width = image.width, height = canvas.height = image.height;
  const context = canvas.getContext("2d");
  context.drawImage(image, 0, 0);
  const bytes = context.getImageData(0, 0, width, height).data;
  const levels = new Uint16Array(width * height).map((_, n) => bytes[4 * n] * 256 + bytes[4 * n + 1]);
  return { ...entry, width, height, levels };
}

async function load() {
  const ticket = ++asked, first = (get("time").value * planes + Number(get("plane").value)) * channels;
  const entries = data.images.slice(first, first + channels), withMean = entries[data.meanChannel];
  const loaded = await Promise.all([picture(withMean.mean), unpack(withMean.light), ...entries.map(unpack)]);
  if (ticket !== asked) return;
  [mean, meanLight, ...shown] = loaded;
  if (channels > 1) get("left").textContent = `mean frame, ${data.channels[data.meanChannel]}`;
  get("when").textContent = `${shown[0].when}, ${[...new Set(shown.map(image => image.verdict))].join(" and ")}`;
  get("thickness").placeholder = [...new Set(shown.map(image => Math.round(image.thickness)))].join("/");
  paint();
  measure();
  document.body.dataset.shown = first;
}

function paint() {
  const width = painted.width = shown[0].width, height = painted.height = shown[0].height;
  const pixels = new ImageData(width, height), bytes = pixels.data;
  for (let n = 3; n < bytes.length; n += 4) bytes[n] = 255;
  get("keys").replaceChildren();
  shown.forEach((image, c) => {
    const white = whiteOf(c), colours = ramp(c);
    const table = new Uint8Array(3 * 65536).map((_, n) => {
      const place = Math.min(Math.floor(n / 3) * image.top / 65535 / white, 0.9999) * (colours.length - 1);
      const below = Math.floor(place), band = n % 3;
      return colours[below][band] + (place - below) * (colours[below + 1][band] - colours[below][band]);
    });
    image.levels.forEach((level, n) => {
      if (level) for (let band = 0; band < 3; band++) bytes[4 * n + band] += table[3 * level + band];
    });
    const key = document.createElement("div"), strip = document.createElement("i");
    key.className = "key";
    strip.style.background = `linear-gradient(to right, ${colours.map(rgb => `rgb(${rgb})`)})`;
    key.append(channels === 1 ? "0" : `${data.channels[c]}: 0`, strip, `${white.toLocaleString("en")} ${data.unit} a frame`);
    get("keys").append(key);
  });
  painted.getContext("2d").putImageData(pixels, 0, 0);
  draw();
}

function draw() {
  if (!mean) return;
  corner = corner.map(value => Math.min(Math.max(value, 0), 1 - 1 / scale));
  const width = view.width = view.clientWidth * devicePixelRatio, height = view.height = view.clientHeight * devicePixelRatio;
  const context = view.getContext("2d"), place = ([x, y]) => [(x - corner[0]) * scale * width, (y - corner[1]) * scale * height];
  const put = image => {
    context.imageSmoothingEnabled = image.width > scale * width;
    context.imageSmoothingQuality = "high";
    context.drawImage(image, ...place([0, 0]), scale * width, scale * height);
  };
  put(painted);
  context.save();
  context.rect(0, 0, width * get("split").value / 100, height);
  context.clip();
  put(mean);
  context.restore();
  context.beginPath();
  context.strokeStyle = "#fff";
  context.lineWidth = 1.5 * devicePixelRatio;
  context.moveTo(width * get("split").value / 100, 0);
  context.lineTo(width * get("split").value / 100, height);
  context.stroke();
  if (line) {
    const trace = (wide, colour) => {
      context.beginPath();
      Object.assign(context, { lineWidth: wide, strokeStyle: colour });
      line.forEach(end => context.lineTo(...place(end)));
      context.stroke();
    };
    trace(Math.max(thickness(shown[data.meanChannel]) / data.width * scale * width, 1), "#ffffff38");
    trace(1.5 * devicePixelRatio, "#fff");
  }
  const across = data.width / scale, [nm, label] = scaleBar(across);
  get("bar").style.width = nm / across * view.clientWidth + "px";
  get("length").textContent = label;
}

// Only what shows is measured: the mean frame left of the divider, or the result right of it.
function measure() {
  const context = get("profile").getContext("2d"), say = text => get("width").textContent = text;
  context.clearRect(0, 0, 800, 300);
  get("table").disabled = true;
  if (!line) return;
  const ends = line.map(([x, y]) => [x * data.width, y * data.height]), split = Number(get("split").value);
  const divider = corner[0] + split / 100 / scale, sides = line.map(([x]) => split > 0 && (split === 100 || x < divider));
  const fine = !sides[0];
  if (sides[0] !== sides[1]) return say("The line crosses from the mean frame to the result. Slide Compare clear of it.");
  if ((fine ? shown[0] : meanLight).bin > 1) {
    return say("This page holds the picture binned, so it cannot measure it. Use napari or colorme.profile, or report a region with --roi.");
  }
  if (Math.hypot(ends[1][0] - ends[0][0], ends[1][1] - ends[0][1]) < data.width / shown[0].width) return say("Draw a line across a structure.");
  measured = (fine ? shown : [shown[data.meanChannel]]).map(image => profile(image, fine ? image : meanLight, fine, ends, thickness(image)));
  const top = Math.max(...measured.map(({ curve }) => curve.reduce((a, b) => Math.max(a, b))));
  Object.assign(context, { font: "24px sans-serif", lineWidth: 3, textAlign: "left" });
  context.fillText(`${Number(top.toPrecision(3)).toLocaleString("en")} ${data.unit} a frame and pixel`, 4, 24);
  context.fillText("0", 4, 296);
  context.textAlign = "right";
  context.fillText(`${Math.round(measured[0].distance.at(-1))} nm`, 796, 296);
  say(measured.map((one, c) => {
    context.beginPath();
    context.strokeStyle = channels === 1 ? "#1f6fb2" : `rgb(${ramp(c)[1].map(value => 0.7 * value)})`;
    one.curve.forEach((value, n) => context.lineTo(800 * n / (one.curve.length - 1), 268 - 235 * value / (top || 1)));
    context.stroke();
    const about = [...fine ? [] : ["Mean frame, with its blur"], ...channels > 1 ? [data.channels[fine ? c : data.meanChannel]] : []].join(", ");
    return (about && about + ". ") + inWords(one);
  }).join("\n"));
  get("table").disabled = false;
}

function saveFigure() {
  const { width, height, bin } = shown[0], [left, top] = [Math.floor(corner[0] * width), Math.floor(corner[1] * height)];
  const box = [left, top, Math.min(Math.ceil(width / scale), width - left), Math.min(Math.ceil(height / scale), height - top)];
  const keys = shown.map((_, c) => [ramp(c), `${channels > 1 ? data.channels[c] + ": " : ""}0 to ${whiteOf(c).toLocaleString("en")} ${data.unit} a frame`]);
  const notes = [...new Set(shown.map(image => image.verdict))].filter(verdict => verdict !== "sound").map(verdict => `colorme's verdict: ${verdict}`);
  if (windows > 1) notes.unshift(shown[0].when);
  if (bin > 1) notes.push(`binned ${bin}×${bin}`);
  figure(painted, box, data.pitch * bin, keys, notes).toBlob(blob => download(blob, "figure.png"));
}

function saveTables() {
  for (const one of measured.filter(({ entry }) => entry.verdict !== "failed")) {
    const name = (one.fine ? "profile" : "profile_of_mean_frame") + (channels > 1 ? `_c${shown.indexOf(one.entry)}` : "");
    download(new Blob([asTable(one)], { type: "text/csv" }), `${name}.csv`);
  }
}

function addWhite(scale, c) {
  const row = document.createElement("label"), [name, origin] = ["span", "small"].map(tag => document.createElement(tag));
  const field = Object.assign(document.createElement("input"), { type: "number", min: 0, step: "any", autocomplete: "off", value: scale.white });
  const own = scale.own.toLocaleString("en"), origins = { shared: `shared by the batch; its own is ${own}`, typed: `as it was typed; its own is ${own}` };
  name.textContent = "White";
  origin.textContent = [channels > 1 && data.channels[c], origins[scale.origin]].filter(Boolean).join(": ");
  field.oninput = () => {
    if (!(field.value > 0)) return;
    scale.white = Number(field.value);
    get("contrast").value = 0;
    paint();
  };
  row.append(name, field, origin);
  get("whites").append(row);
}

function under(event) {
  const box = view.getBoundingClientRect();
  return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
}

function zoomAbout(point) {
  const next = 2 ** get("zoom").value;
  corner = corner.map((value, n) => value + point[n] / scale - point[n] / next);
  scale = next;
  draw();
  measure();
}

const inField = event => under(event).map((share, n) => Math.min(Math.max(corner[n] + share / scale, 0), 1));
for (const [id, count] of [["time", windows], ["plane", planes]]) {
  Object.assign(get(id), { max: count - 1, oninput: load }).parentElement.hidden = count === 1;
}
scales.forEach(addWhite);
window.onresize = draw;
get("split").oninput = get("thickness").oninput = () => { draw(); measure(); };
get("figure").onclick = saveFigure;
get("table").onclick = saveTables;
get("contrast").oninput = paint;
get("zoom").oninput = () => zoomAbout([0.5, 0.5]);
view.addEventListener("wheel", event => {
  event.preventDefault();
  get("zoom").value = Number(get("zoom").value) - Math.sign(event.deltaY) * 0.25;
  zoomAbout(under(event));
}, { passive: false });
view.onpointerdown = event => {
  view.setPointerCapture(event.pointerId);
  if (!event.shiftKey) line = [inField(event), inField(event)];
};
view.onpointermove = event => {
  if (!view.hasPointerCapture(event.pointerId)) return;
  if (event.shiftKey || !line) {
    corner = [corner[0] - event.movementX / view.clientWidth / scale, corner[1] - event.movementY / view.clientHeight / scale];
  } else {
    line[1] = inField(event);
  }
  draw();
  measure();
};
load();
