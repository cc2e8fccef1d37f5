import io

import numpy as np
from PIL import Image


def test_the_preview_shows_both_images_over_a_true_scale_bar(result):
    sheet = np.asarray(Image.open(io.BytesIO(result._repr_png_())).convert("L"), float)
    width = 4 * 120
    height = 4 * 96
    panels = sheet[24 : 24 + height, :width], sheet[24 : 24 + height, -width:]
    for panel, image in zip(panels, (result.mean, result.intensity), strict=True):
        step = width // image.shape[1]
        assert np.corrcoef(panel[::step, ::step].ravel(), image.ravel())[0, 1] > 0.9
    bar = np.argmin(sheet[height + 38, 4:] > 200)
    assert bar == round(500 / 3000 * width)
