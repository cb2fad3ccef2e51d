"""Speed measurements. The tests run only a few small cases."""
