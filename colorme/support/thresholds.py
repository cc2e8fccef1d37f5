"""The thresholds that all of the estimator's tests share, in standard errors."""

SURE = 3.0  # for one quantity to count as more than chance
EVIDENCE = 4.0  # for a structure to be drawn: pure noise must not reach it anywhere in a frame
OUTLIER = 2 * SURE  # for one pixel to be hot or dead
