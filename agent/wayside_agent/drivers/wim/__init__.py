"""Weigh-in-motion lines. No vendor's serial protocol is public: these are record layouts, untried on hardware."""
