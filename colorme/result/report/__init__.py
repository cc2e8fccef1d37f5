"""The HTML pages: a report for every kind of result, and a batch's list of them."""
