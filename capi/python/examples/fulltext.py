import sqlite3

import lcc

db = sqlite3.connect("pages.db", isolation_level=None)
db.execute("CREATE VIRTUAL TABLE IF NOT EXISTS pages USING fts5(url, title, text)")
with lcc.Client() as cache:
    for change in cache.changes(markdown=True, state="pages.state"):
        db.execute("DELETE FROM pages WHERE rowid = ?", [change.number])
        if isinstance(change, lcc.Put) and change.allows("search"):
            row = [change.number, change.url, change.title, change.text]
            db.execute("INSERT INTO pages (rowid, url, title, text) VALUES (?, ?, ?, ?)", row)
