"""Offline HTML pages about runs, designs and fits."""
