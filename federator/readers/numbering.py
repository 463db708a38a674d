"""Numbers for texts, in order of first sight, in memory that does not grow with them."""

import sqlite3


class Numbering:
    """Gives each distinct text a number, counting from 1."""

    def __init__(self) -> None:
        self.count = 0
        self._table = sqlite3.connect("")  # a temporary file, once it outgrows the cache
        self._table.execute("CREATE TABLE seen (text PRIMARY KEY, number) WITHOUT ROWID")

    def number(self, text: str | bytes) -> int:
        """The text's number, which is the next free one if the text is new."""
        insert = "INSERT OR IGNORE INTO seen VALUES (?, ?)"
        if self._table.execute(insert, (text, self.count + 1)).rowcount:
            self.count += 1
            return self.count
        [(number,)] = self._table.execute("SELECT number FROM seen WHERE text = ?", (text,))
        return int(number)

    def close(self) -> None:
        """Delete the temporary table."""
        self._table.close()
