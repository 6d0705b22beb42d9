"""Methods for the Mittag-Leffler function of numbers and of matrices."""
