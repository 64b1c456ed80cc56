"""One file for each task. Panels are found through the entry-point group `tmexplore.panels`."""
