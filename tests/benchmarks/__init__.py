"""Speed, as ratios taken in one run: ``tox -e bench``. docs/performance.md has the results."""
