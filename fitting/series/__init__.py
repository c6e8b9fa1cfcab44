"""Williams and CJP series: their fields, and least-squares fits of them."""
