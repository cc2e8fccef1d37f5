"""Scores of a reconstruction against a known truth, by the COL0RME paper's protocol."""

import numpy as np
from scipy import ndimage, sparse, spatial
from scipy.sparse import csgraph

from .errors import InputError

__all__ = ["crest", "image_error", "jaccard", "psnr"]


def crest(image: np.ndarray) -> np.ndarray:
    """A support for a soft picture on a grid 4 times finer than the camera's, to give to `jaccard`.

    It holds the pixels over half the maximum of their 5×5 surroundings, and over a tenth of that
    of their 17×17.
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
    """matched / (true + found - matched), pixels matched one to one within `tolerance` nm.

    Both images are on the fine grid, and any non-zero pixel counts. `border` fine pixels are
    left out on each side.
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
    """10 log10(max(truth)² / MSE) in dB. Compare it with the score of an all-zero image."""
    image, truth = _interiors(image, truth, border)
    error = np.mean((image.astype(float) - truth) ** 2)
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(float(truth.max()) ** 2 / error))


def image_error(
    image: np.ndarray, truth: np.ndarray, *, sigma: float = 1, border: int = 12
) -> float:
    """‖G∗(image - truth)‖ / ‖G∗truth‖, with G a Gaussian of `sigma` fine pixels.

    It suits structures of any shape. An all-zero image scores 1.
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
