"""Speed measurements. Nothing here runs in the tests but the market readers."""
