"""The questions behind a curve, each answered draw by draw from the paths of a posterior."""
