"""Scores of a reconstruction against a known truth, by the COL0RME paper's protocol."""

import numpy as np
from scipy import ndimage, sparse, spatial
from scipy.sparse import csgraph

from .errors import InputError

__all__ = ["crest", "image_error", "jaccard", "psnr"]


def crest(image: np.ndarray) -> np.ndarray:
    """Thin a soft picture to a support, which `jaccard` can score.

    Parameters
    ----------
    image : ndarray
        On a grid 4 times finer than the camera's.

    Returns
    -------
    ndarray of bool
        The pixels over half the maximum of their 5×5 surroundings, and over a tenth of that of
        their 17×17.
    """
    near, far = (ndimage.maximum_filter(image, side) for side in (5, 17))
    return (image > near / 2) & (image > far / 10)


def jaccard(
    support: np.ndarray,
    truth: np.ndarray,
    *,
    fine_pixel_size: float = 25,
    tolerance: float = 40,
    border: int = 12,
) -> float:
    """The Jaccard index of a support, with pixels matched one to one within a tolerance.

    Parameters
    ----------
    support, truth : ndarray, shape (qH, qW)
        On the same fine grid. Any pixel that is not zero counts.
    fine_pixel_size : float, default 25
        In nm.
    tolerance : float, default 40
        The furthest match, in nm.
    border : int, default 12
        Fine pixels that are left out on each side.

    Returns
    -------
    float
        matched / (true + found - matched), from 0 to 1.
    """
    found, true = (np.argwhere(image) for image in _interiors(support, truth, border))
    if len(found) == 0 or len(true) == 0:
        return float(len(found) == len(true))
    reach = tolerance / fine_pixel_size * (1 + 1e-9)
    pairs = spatial.KDTree(found).sparse_distance_matrix(
        spatial.KDTree(true), reach, output_type="ndarray"
    )
    # A unit flow from a source through found and true pixels to a sink is a one-to-one matching.
    source = len(found) + len(true)
    sink = len(found) + len(true) + 1
    true_nodes = np.arange(len(found), source)
    tails = np.concatenate([np.full(len(found), source), pairs["i"], true_nodes])
    heads = np.concatenate([np.arange(len(found)), true_nodes[pairs["j"]], [sink] * len(true)])
    graph = sparse.csr_matrix((np.ones(len(tails), np.int32), (tails, heads)), (sink + 1,) * 2)
    matched = csgraph.maximum_flow(graph, source, sink).flow_value
    return float(matched / (len(found) + len(true) - matched))


def psnr(image: np.ndarray, truth: np.ndarray, *, border: int = 12) -> float:
    """The peak signal-to-noise ratio. Compare it with that of an empty image.

    Parameters
    ----------
    image, truth : ndarray, shape (qH, qW)
        On the same fine grid, and in the same unit.
    border : int, default 12
        Fine pixels that are left out on each side.

    Returns
    -------
    float
        10·log10(max(truth)² / mean squared error), in dB.
    """
    image, truth = _interiors(image, truth, border)
    error = np.mean((image.astype(float) - truth) ** 2)
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(float(truth.max()) ** 2 / error))


def image_error(
    image: np.ndarray, truth: np.ndarray, *, sigma: float = 1, border: int = 12
) -> float:
    """The relative error of an image after a slight blur. It suits structures of any shape.

    Parameters
    ----------
    image, truth : ndarray, shape (qH, qW)
        On the same fine grid, and in the same unit.
    sigma : float, default 1
        Of the Gaussian blur G, in fine pixels.
    border : int, default 12
        Fine pixels that are left out on each side.

    Returns
    -------
    float
        ‖G∗(image - truth)‖ / ‖G∗truth‖.

    Examples
    --------
    >>> import numpy as np
    >>> from colorme import metrics
    >>> truth = np.ones((40, 40))
    >>> metrics.image_error(truth, truth), metrics.image_error(0 * truth, truth)
    (0.0, 1.0)
    """
    image, truth = (
        ndimage.gaussian_filter(np.asarray(one, float), sigma) for one in (image, truth)
    )
    image, truth = _interiors(image, truth, border)
    return float(np.linalg.norm(image - truth) / np.linalg.norm(truth))


def _interiors(image: np.ndarray, truth: np.ndarray, border: int) -> tuple[np.ndarray, np.ndarray]:
    if image.shape != truth.shape or image.ndim != 2 or min(image.shape) <= 2 * border:
        raise InputError(
            f"Cannot score shape {image.shape} against {truth.shape}: give two images on the "
            f"same fine grid, larger than their border of {border} pixels."
        )
    inner = tuple(slice(border, size - border) for size in image.shape)
    return image[inner], truth[inner]
