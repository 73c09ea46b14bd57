"""Power and brightness over everything that shows: by hand, by the schedule, and from a desk."""
