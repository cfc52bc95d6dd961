"""Arrays, caches, threads, progress and limits. Nothing here knows of localization."""
