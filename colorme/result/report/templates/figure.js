// What is in view, as a picture to publish. Its legend is like that of colorme/result/figure.py.
const LEAST_SIDE = 1200;

function scaleBar(across) {
  const decade = 10 ** Math.floor(Math.log10(across / 4)), nm = decade * [5, 2, 1].find(step => step * decade <= across / 4);
  return [nm, nm < 1000 ? nm + " nm" : nm / 1000 + " µm"];
}

// Each key holds its colours and their label. A line divides the picture at the share `split`.
function figure(picture, pitch, keys, notes, split) {
  const { width: columns, height: rows } = picture;
  const zoom = Math.ceil(LEAST_SIDE / Math.max(columns, rows)), [width, height] = [zoom * columns, zoom * rows];
  const size = Math.floor(Math.max(width, LEAST_SIDE) / 36), [nm, label] = scaleBar(columns * pitch);
  const legend = [[Math.round(nm / pitch * zoom), size / 3, [[255, 255, 255], [255, 255, 255]], label],
    ...keys.map(([colours, text]) => [8 * size, size, colours, text]), ...notes.map(text => [0, 0, [], text])];
  const sheet = document.createElement("canvas"), context = sheet.getContext("2d"), font = context.font = `${size}px sans-serif`;
  sheet.width = Math.max(width, ...legend.map(([long, , , text]) => long + context.measureText(text).width + 2 * size));
  sheet.height = height + size * (1.5 * legend.length + 0.5);
  context.fillRect(0, 0, sheet.width, sheet.height);
  Object.assign(context, { font, imageSmoothingEnabled: false, textBaseline: "middle" });
  context.drawImage(picture, 0, 0, width, height);
  context.fillStyle = "#fff";
  if (split > 0 && split < 1) context.fillRect(Math.round(columns * split) * zoom - 1, 0, 2, height);
  legend.forEach(([long, thick, colours, text], n) => {
    const start = Math.floor(size / 2), middle = height + size * (1.5 * n + 1);
    const ramp = context.fillStyle = context.createLinearGradient(start, 0, start + long, 0);
    colours.forEach((rgb, k) => ramp.addColorStop(k / (colours.length - 1), `rgb(${rgb})`));
    context.fillRect(start, Math.round(middle - thick / 2), long, Math.round(thick));
    context.fillStyle = "#fff";
    context.fillText(text, start + long + (long && start), middle);
  });
  return sheet;
}

function download(blob, name) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
