"""MATSim scenarios, read as MATSim reads them. Whatever is on a link is placed at the end of the link."""
