"""The text of the subqueries that go to the sites. Start at `site_query.py`."""
