"""Every figure of the manual comes from here. README.md lists the scripts, and says how to run them."""
