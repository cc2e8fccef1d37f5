// What is in view, and the controls that choose it.
const get = id => document.getElementById(id);
const valueOf = id => Number(get(id).value);
const [windows, planes, channels] = data.shape;
const keys = [...document.querySelectorAll(".key")].map(row => {
  const [box, strip, field] = row.querySelectorAll("input, i");
  return { box, strip, field };
});
const view = get("view");
const painted = { result: document.createElement("canvas"), mean: document.createElement("canvas") };
// The view's corner and the line's ends are shares of the field.
let scale = 1, corner = [0, 0], line = null, shown = [], asked = 0, measured = [];

const visible = () => shown.filter(one => keys[one.number].box.checked);
const ramp = c => channels === 1 ? data.heat : [[0, 0, 0], data.hues[c % data.hues.length]];
const named = (one, text) => channels === 1 ? text : `${data.channels[one.number]}: ${text}`;
// A layer holds less light than all of them together.
const whiteFactor = one => (one.isLayer ? data.layerWhites[one.number] : 1) / 2 ** valueOf("contrast");
const whiteOf = one => Number((scales[one.number].white * whiteFactor(one)).toPrecision(3));
const divider = () => valueOf("split") / 100;
// Unless one is typed, each picture has its own, as in colorme.profile.
const thickness = one => get("thickness").value === "" ? one.thickness : Math.min(Math.max(valueOf("thickness"), 0), Math.max(data.width, data.height));

async function unpack(packed) {
  const image = new Image();
  image.src = packed.values;
  await image.decode();
  const canvas = document.createElement("canvas");
  const width = canvas.width = image.width, height = canvas.height = image.height;
  const context = canvas.getContext("2d");
  context.drawImage(image, 0, 0);
  const bytes = context.getImageData(0, 0, width, height).data;
  const levels = new Uint16Array(width * height).map((_, n) => bytes[4 * n] * 256 + bytes[4 * n + 1]);
  return { ...packed, width, height, levels };
}

async function unpackEntry(entry, number) {
  const { mean, light } = data.means[entry.meanNumber];
  const images = await Promise.all([entry, mean, light].map(unpack));
  return { ...images[0], mean: images[1], light: images[2], number };
}

async function load() {
  const ticket = ++asked, first = (valueOf("time") * planes + valueOf("plane")) * channels;
  const loaded = await Promise.all(data.images.slice(first, first + channels).map(unpackEntry));
  if (ticket !== asked) return;
  shown = loaded;
  get("when").textContent = shown[0].when;
  get("where").textContent = shown[0].where;
  get("thickness").placeholder = [...new Set(shown.map(one => Math.round(one.thickness)))].join("/");
  const judged = shown.map(one => named(one, one.verdict + (one.reasons ? ` (${one.reasons})` : "")));
  const grades = shown.map(one => cssClasses[one.verdict]);
  get("inview").textContent = `In view: ${judged.join("; ")}`;
  get("inview").className = ["unusable", "doubtful", "sound"].find(grade => grades.includes(grade));
  paint();
  document.body.dataset.shown = first;
}

// The channels add up. Each layer is an image, its white, and its colours.
function compose(canvas, { width, height }, layers) {
  Object.assign(canvas, { width, height });
  const pixels = new ImageData(width, height), bytes = pixels.data;
  for (let n = 3; n < bytes.length; n += 4) bytes[n] = 255;
  for (const [image, white, colours] of layers) {
    const table = new Uint8Array(3 * 65536).map((_, n) => {
      const place = Math.min(Math.floor(n / 3) * image.top / 65535 / white, 0.9999) * (colours.length - 1);
      const below = Math.floor(place), band = n % 3;
      return colours[below][band] + (place - below) * (colours[below + 1][band] - colours[below][band]);
    });
    image.levels.forEach((level, n) => {
      if (level) for (let band = 0; band < 3; band++) bytes[4 * n + band] += table[3 * level + band];
    });
  }
  canvas.getContext("2d").putImageData(pixels, 0, 0);
}

function paint() {
  compose(painted.result, shown[0], visible().map(one => [one, whiteOf(one), ramp(one.number)]));
  compose(painted.mean, shown[0].mean, visible().map(one => [one.mean, one.mean.top, ramp(one.number)]));
  for (const one of shown) {
    const { field } = keys[one.number];
    if (field !== document.activeElement) field.value = whiteOf(one);
  }
  get("brighter").textContent = `×${Number((2 ** valueOf("contrast")).toPrecision(2))}`;
  refresh();
}

function refresh() {
  if (!shown.length) return;
  draw();
  measure();
}

// The mean frame left of the divider, and the result right of it. `box` is where the whole field lies.
function drawHalves(context, box, split, height, smoothly) {
  const put = image => {
    context.imageSmoothingEnabled = smoothly && image.width > box[2];
    context.imageSmoothingQuality = "high";
    context.drawImage(image, ...box);
  };
  put(painted.result);
  context.save();
  context.beginPath();
  context.rect(0, 0, split, height);
  context.clip();
  put(painted.mean);
  context.restore();
}

function draw() {
  corner = corner.map(value => Math.min(Math.max(value, 0), 1 - 1 / scale));
  const width = view.width = view.clientWidth * devicePixelRatio, height = view.height = view.clientHeight * devicePixelRatio;
  const context = view.getContext("2d"), split = width * divider();
  const place = ([x, y]) => [(x - corner[0]) * scale * width, (y - corner[1]) * scale * height];
  const trace = (points, wide, colour) => {
    context.beginPath();
    Object.assign(context, { lineWidth: wide, strokeStyle: colour });
    points.forEach(point => context.lineTo(...point));
    context.stroke();
  };
  drawHalves(context, [...place([0, 0]), scale * width, scale * height], split, height, true);
  trace([[split, 0], [split, height]], 1.5 * devicePixelRatio, "#fff");
  trace([[split, 0.47 * height], [split, 0.53 * height]], 8 * devicePixelRatio, "#fff");
  context.setLineDash([6 * devicePixelRatio, 4 * devicePixelRatio]);
  context.font = `${13 * devicePixelRatio}px sans-serif`;
  context.fillStyle = "#4cf";
  for (const [top, bottom, left, right] of visible().flatMap(one => one.blurred)) {
    const corners = [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]].map(([x, y]) => place([x / data.width, y / data.height]));
    trace(corners, 1.5 * devicePixelRatio, "#4cf");
    context.fillText("moves", corners[3][0] + 4, corners[3][1] - 5);
  }
  context.setLineDash([]);
  if (line) {
    trace(line.map(place), Math.max(thickness(visible()[0] ?? shown[0]) / data.width * scale * width, 1), "#ffffff38");
    trace(line.map(place), 1.5 * devicePixelRatio, "#fff");
  }
  const across = data.width / scale, [nm, label] = scaleBar(across);
  get("bar").style.width = nm / across * view.clientWidth + "px";
  get("length").textContent = label;
  get("left").hidden = divider() === 0;
  get("right").hidden = divider() === 1;
  get("shares").textContent = `${Math.round(valueOf("split"))}% mean frame`;
  get("magnified").textContent = `×${Number(scale.toPrecision(2))}`;
}

// Only what shows is measured: the mean frame left of the divider, or the result right of it.
function measure() {
  const context = get("profile").getContext("2d"), say = text => get("width").textContent = text;
  context.clearRect(0, 0, 800, 300);
  get("table").disabled = true;
  if (!line) return;
  if (!visible().length) return say("Tick a channel to measure it.");
  const ends = line.map(([x, y]) => [x * data.width, y * data.height]);
  const sides = line.map(([x]) => divider() > 0 && (divider() === 1 || x < corner[0] + divider() / scale));
  const fine = !sides[0];
  if (sides[0] !== sides[1]) return say("The line crosses from the mean frame to the result. Drag the divider clear of it.");
  if ((fine ? shown[0] : shown[0].light).bin > 1) {
    return say("This page holds the picture binned, so it cannot measure it. Use napari or colorme.profile, or report a region with --roi.");
  }
  if (Math.hypot(ends[1][0] - ends[0][0], ends[1][1] - ends[0][1]) < data.width / shown[0].width) return say("Draw a line across a structure.");
  measured = visible().map(one => profile(one, fine ? one : one.light, fine, ends, thickness(one)));
  const top = Math.max(...measured.map(({ curve }) => curve.reduce((a, b) => Math.max(a, b))));
  Object.assign(context, { font: "24px sans-serif", lineWidth: 3, textAlign: "left" });
  context.fillText(`${Number(top.toPrecision(3)).toLocaleString("en")} ${data.unit} a frame and pixel`, 4, 24);
  context.fillText("0", 4, 296);
  context.textAlign = "right";
  context.fillText(`${Math.round(measured[0].distance.at(-1))} nm`, 796, 296);
  say(measured.map(one => {
    context.beginPath();
    context.strokeStyle = channels === 1 ? "#1f6fb2" : `rgb(${ramp(one.entry.number)[1].map(value => 0.7 * value)})`;
    one.curve.forEach((value, n) => context.lineTo(800 * n / (one.curve.length - 1), 268 - 235 * value / (top || 1)));
    context.stroke();
    return named(one.entry, (fine ? "" : "Mean frame, with its blur. ") + inWords(one));
  }).join("\n"));
  get("table").disabled = false;
}

function saveFigure() {
  const { width, height, bin, when, where } = shown[0];
  const [left, top] = [Math.floor(corner[0] * width), Math.floor(corner[1] * height)];
  const picture = document.createElement("canvas");
  picture.width = Math.min(Math.ceil(width / scale), width - left);
  picture.height = Math.min(Math.ceil(height / scale), height - top);
  drawHalves(picture.getContext("2d"), [-left, -top, width, height], Math.round(picture.width * divider()), picture.height, false);
  const range = (low, high) => `${low.toLocaleString("en")} to ${high.toLocaleString("en")} ${data.unit} a frame`;
  const ofMeans = visible().map(one => [ramp(one.number), named(one, `mean frame, ${range(Math.round(one.mean.black), Math.round(one.mean.black + one.mean.top))}`)]);
  const ofResults = visible().map(one => [ramp(one.number), named(one, range(0, whiteOf(one)))]);
  const legend = [...divider() > 0 ? ofMeans : [], ...divider() < 1 ? ofResults : []];
  const notes = visible().filter(one => one.verdict !== "sound").map(one => named(one, `colorme's verdict: ${one.verdict}`));
  if (divider() > 0 && divider() < 1) notes.unshift("left: the mean frame; right: colorme");
  if (planes > 1) notes.unshift(where);
  if (windows > 1) notes.unshift(when);
  if (bin > 1) notes.push(`binned ${bin}×${bin}`);
  figure(picture, data.pitch * bin, legend, notes, divider()).toBlob(blob => download(blob, "figure.png"));
}

function saveTables() {
  for (const one of measured.filter(({ entry }) => entry.verdict !== "failed")) {
    const name = (one.fine ? "profile" : "profile_of_mean_frame") + (channels > 1 ? `_c${one.entry.number}` : "");
    download(new Blob([asTable(one)], { type: "text/csv" }), `${name}.csv`);
  }
}

keys.forEach(({ box, strip, field }, c) => {
  strip.style.background = `linear-gradient(to right, ${ramp(c).map(rgb => `rgb(${rgb})`)})`;
  box.oninput = paint;
  field.oninput = () => {
    if (!(field.value > 0)) return;
    get("contrast").value = 0;
    scales[c].white = field.value / whiteFactor(shown[c]);
    paint();
  };
});
const whiteOrigin = { shared: "The batch shares its white", typed: "The white was typed" }[scales[0].origin];
get("whites").textContent = whiteOrigin ? `${whiteOrigin}; its own is ${scales.map(one => one.own.toLocaleString("en")).join(" and ")}.` : "";
window.onresize = get("split").oninput = get("thickness").oninput = refresh;
get("time").oninput = get("plane").oninput = load;
get("contrast").oninput = paint;
get("figure").onclick = saveFigure;
get("table").onclick = saveTables;
load();
