"""The text of the subqueries that go to the sites."""
