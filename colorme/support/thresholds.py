"""The thresholds that all of the estimator's tests share, in standard errors."""

SIGNIFICANT_Z = 3.0  # for one quantity to count as more than chance
DETECTION_Z = 4.0  # for a structure to be drawn: pure noise must not reach it anywhere in a frame
OUTLIER_Z = 2 * SIGNIFICANT_Z  # for one pixel to be hot or dead
