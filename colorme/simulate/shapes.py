"""Where the emitters lie: each function gives (N, 2) positions. Lengths are in nm."""

import numpy as np
from scipy import ndimage

from ..errors import SettingsError

Seed = int | np.random.Generator | None


def filaments(
    shape: tuple[int, int] = (40, 40),
    count: int = 5,
    *,
    pixel_size: float = 100,
    diameter: float = 25,
    spacing: float = 2.5,
    rng: Seed = None,
) -> np.ndarray:
    """Gently curved tubes that cross the frame. The defaults are a densely labelled microtubule's.

    Parameters
    ----------
    shape : (int, int), default (40, 40)
        The frame, in camera pixels.
    count : int, default 5
        How many tubes.
    pixel_size : float, default 100
        In nm.
    diameter : float, default 25
        Of the labelled tube, in nm.
    spacing : float, default 2.5
        The length for each emitter, in nm.
    rng : int or numpy.random.Generator, optional
        A seed, for a scene that can be made again.

    Returns
    -------
    ndarray, shape (N, 2)
        Each emitter's row and column, in camera pixels.
    """
    rng = np.random.default_rng(rng)
    length = np.hypot(*shape) + 12
    knots = np.arange(-length, length + 1)
    tubes = []
    for _ in range(count):
        bend = ndimage.gaussian_filter1d(rng.normal(0, 0.1, knots.size), 8)
        heading = rng.uniform(0, np.pi) + np.cumsum(bend) - 0.9 * np.cumsum(bend).mean()
        direction = np.stack([np.sin(heading), np.cos(heading)])
        path = np.cumsum(direction, axis=1)
        path += (rng.uniform(0.1, 0.9, 2) * shape - path[:, knots.size // 2])[:, None]
        along = rng.uniform(knots[0], knots[-1], int(2 * length * pixel_size / spacing))
        across = diameter / 2 / pixel_size * np.cos(rng.uniform(0, np.pi, along.size))
        row, column, angle = (np.interp(along, knots, values) for values in (*path, heading))
        tubes.append(np.stack([row + across * np.cos(angle), column - across * np.sin(angle)], 1))
    emitters = np.concatenate(tubes)
    return emitters[np.all((emitters > -6) & (emitters < np.add(shape, 6)), axis=1)]


def line_pair(
    shape: tuple[int, int] = (40, 40),
    distance: float = 100,
    *,
    pixel_size: float = 100,
    spacing: float = 2.5,
    rng: Seed = None,
) -> np.ndarray:
    """Two vertical lines, on either side of the frame's centre.

    Parameters
    ----------
    shape : (int, int), default (40, 40)
        The frame, in camera pixels.
    distance : float, default 100
        Between the lines, in nm.
    pixel_size : float, default 100
        In nm.
    spacing : float, default 2.5
        The length for each emitter, in nm.
    rng : int or numpy.random.Generator, optional
        A seed, for a scene that can be made again.

    Returns
    -------
    ndarray, shape (N, 2)
        Each emitter's row and column, in camera pixels.
    """
    rng = np.random.default_rng(rng)
    count = int((shape[0] - 8) * pixel_size / spacing)
    columns = shape[1] / 2 + np.repeat([-0.5, 0.5], count) * distance / pixel_size
    return np.stack([rng.uniform(4, shape[0] - 4, 2 * count), columns], axis=1)


def points(shape: tuple[int, int] = (40, 40), count: int = 150, *, rng: Seed = None) -> np.ndarray:
    """Emitters scattered uniformly over the frame.

    Parameters
    ----------
    shape : (int, int), default (40, 40)
        The frame, in camera pixels.
    count : int, default 150
        How many emitters.
    rng : int or numpy.random.Generator, optional
        A seed, for a scene that can be made again.

    Returns
    -------
    ndarray, shape (N, 2)
        Each emitter's row and column, in camera pixels.
    """
    return np.random.default_rng(rng).uniform(0, 1, (count, 2)) * shape


def mitochondria(
    shape: tuple[int, int] = (40, 40),
    count: int = 4,
    *,
    label: str = "filled",
    pixel_size: float = 100,
    density: float = 3000,
    rng: Seed = None,
) -> np.ndarray:
    """Bent tubes 200 to 500 nm wide with round ends, seen from above.

    Parameters
    ----------
    shape : (int, int), default (40, 40)
        The frame, in camera pixels.
    count : int, default 4
        How many tubes.
    label : {'filled', 'shell', 'striped'}, default 'filled'
        Throughout, on the membrane, or on cristae 150 nm apart.
    pixel_size : float, default 100
        In nm.
    density : float, default 3000
        Emitters to a µm² of outline.
    rng : int or numpy.random.Generator, optional
        A seed, for a scene that can be made again.

    Returns
    -------
    ndarray, shape (N, 2)
        Each emitter's row and column, in camera pixels.
    """
    if label not in ("filled", "shell", "striped"):
        raise SettingsError(f"label must be 'filled', 'shell' or 'striped', not {label!r}.")
    rng = np.random.default_rng(rng)
    tubes = []
    for _ in range(count):
        length = rng.uniform(1000, 2200)
        radius = rng.uniform(100, 250)
        size = int(density * length * 2 * radius / 1e6)
        along = rng.uniform(-length / 2, length / 2, size)
        turn = rng.uniform(0, np.pi, size)
        if label == "striped":
            along = np.round(along / 150) * 150 + rng.uniform(-20, 20, size)
        cap = np.clip((abs(along) - length / 2 + radius) / radius, 0, 1)
        depth = 1 if label == "shell" else np.sqrt(rng.random(size))
        across = radius * np.sqrt(1 - cap**2) * depth * np.cos(turn)
        bend = rng.choice([-1, 1]) * rng.uniform(900, 5000)
        places = ((bend + across) * np.exp(1j * along / bend) - bend) * _direction(rng)
        tubes.append(_placed(places / pixel_size, rng.uniform(0.15, 0.85, 2) * shape))
    return np.concatenate(tubes)


def rings(
    shape: tuple[int, int] = (40, 40),
    diameters: tuple[float, float] = (107, 300),
    *,
    pixel_size: float = 100,
    emitters: int = 100,
    rng: Seed = None,
) -> np.ndarray:
    """Rings about 700 nm apart, which grow from the top row to the bottom one.

    Parameters
    ----------
    shape : (int, int), default (40, 40)
        The frame, in camera pixels.
    diameters : (float, float), default (107, 300)
        At the top and at the bottom, in nm.
    pixel_size : float, default 100
        In nm.
    emitters : int, default 100
        On each ring.
    rng : int or numpy.random.Generator, optional
        A seed, for a scene that can be made again.

    Returns
    -------
    ndarray, shape (N, 2)
        Each emitter's row and column, in camera pixels.
    """
    rng = np.random.default_rng(rng)
    pitch = 700 / pixel_size
    rows, columns = (np.arange(0.85 * pitch, size - 0.6 * pitch, pitch) for size in shape)
    found = []
    for row, diameter in zip(rows, np.linspace(*diameters, len(rows)), strict=True):
        for column in columns:
            ring = diameter / 2 / pixel_size * _direction(rng, emitters)
            centre = np.add((row, column), rng.uniform(-0.5, 0.5, 2))
            found.append(_placed(ring, centre))
    return np.concatenate(found)


def sheets(
    shape: tuple[int, int] = (40, 40),
    cover: float = 0.25,
    *,
    pixel_size: float = 100,
    density: float = 2000,
    rng: Seed = None,
) -> np.ndarray:
    """Evenly labelled patches about 1 µm across.

    Parameters
    ----------
    shape : (int, int), default (40, 40)
        The frame, in camera pixels.
    cover : float, default 0.25
        The share of the frame that they cover.
    pixel_size : float, default 100
        In nm.
    density : float, default 2000
        Emitters to a µm².
    rng : int or numpy.random.Generator, optional
        A seed, for a scene that can be made again.

    Returns
    -------
    ndarray, shape (N, 2)
        Each emitter's row and column, in camera pixels.
    """
    rng = np.random.default_rng(rng)
    padded = np.add(shape, 12)
    relief = ndimage.gaussian_filter(rng.normal(size=padded), 350 / pixel_size, mode="wrap")
    places = rng.uniform(0, 1, (int(density * padded.prod() * pixel_size**2 / 1e6), 2)) * padded
    heights = ndimage.map_coordinates(relief, places.T, order=1, mode="nearest")
    return places[heights > np.quantile(relief, 1 - cover)] - 6


def mesh(
    shape: tuple[int, int] = (40, 40),
    count: int = 45,
    *,
    pixel_size: float = 100,
    spacing: float = 5,
    rng: Seed = None,
) -> np.ndarray:
    """Straight fibres 1 to 2.5 µm long that cross each other, as actin does.

    Parameters
    ----------
    shape : (int, int), default (40, 40)
        The frame, in camera pixels.
    count : int, default 45
        How many fibres.
    pixel_size : float, default 100
        In nm.
    spacing : float, default 5
        The length for each emitter, in nm.
    rng : int or numpy.random.Generator, optional
        A seed, for a scene that can be made again.

    Returns
    -------
    ndarray, shape (N, 2)
        Each emitter's row and column, in camera pixels.
    """
    rng = np.random.default_rng(rng)
    fibres = []
    for length in rng.uniform(1000, 2500, count):
        size = int(length / spacing)
        places = (rng.uniform(-0.5, 0.5, size) * length + 5j * rng.normal(size=size)) / pixel_size
        fibres.append(_placed(places * _direction(rng), rng.uniform(0, 1, 2) * shape))
    return np.concatenate(fibres)


def cell(
    shape: tuple[int, int] = (64, 64), *, pixel_size: float = 100, rng: Seed = None
) -> np.ndarray:
    """Filaments, mitochondria and sheets together, as crowded whatever the frame's size.

    Parameters
    ----------
    shape : (int, int), default (64, 64)
        The frame, in camera pixels.
    pixel_size : float, default 100
        In nm.
    rng : int or numpy.random.Generator, optional
        A seed, for a scene that can be made again.

    Returns
    -------
    ndarray, shape (N, 2)
        Each emitter's row and column, in camera pixels.
    """
    rng = np.random.default_rng(rng)
    side = np.sqrt(np.prod(shape)) * pixel_size / 1000
    count = max(1, round(side**2 / 20))
    return np.concatenate(
        [
            filaments(shape, max(1, round(side / 2)), pixel_size=pixel_size, rng=rng),
            mitochondria(shape, count, pixel_size=pixel_size, rng=rng),
            mitochondria(shape, count, label="shell", pixel_size=pixel_size, rng=rng),
            sheets(shape, 0.1, pixel_size=pixel_size, rng=rng),
        ]
    )


def _direction(rng: np.random.Generator, size: int = 1) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random(size))


def _placed(places: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Complex offsets as positions about `centre`."""
    return np.stack([places.imag, places.real], axis=1) + centre
