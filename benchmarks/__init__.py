"""Programs that measure the package. They are not installed with it, and run from the checkout."""
