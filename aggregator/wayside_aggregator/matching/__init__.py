"""Follow trucks from site to site by their signatures and axle weights (Hyun 2016), with no labelled data."""
