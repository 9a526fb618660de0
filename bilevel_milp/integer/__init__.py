"""Integer followers: branch and cut on their responses, as KKT conditions do not hold."""
