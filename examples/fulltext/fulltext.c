// Keeps an SQLite full-text index equal to the text documents of a cache.

#include <lcc.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// Larger documents are left out.
#define LARGEST (16 << 20)

#define SAME_DOCUMENT "provider = ?1 AND url = ?2 AND mime = ?3"

static const char SCHEMA[] =
    "CREATE TABLE IF NOT EXISTS documents (id INTEGER PRIMARY KEY, provider, url, mime,"
    "                                      UNIQUE (provider, url, mime));"
    "CREATE VIRTUAL TABLE IF NOT EXISTS words USING fts5(body);"
    "CREATE TRIGGER IF NOT EXISTS forget AFTER DELETE ON documents"
    "    BEGIN DELETE FROM words WHERE rowid = old.id; END;"
    "CREATE TABLE IF NOT EXISTS place (cursor);"
    "INSERT INTO place SELECT '' WHERE NOT EXISTS (SELECT * FROM place);";

static sqlite3 *db;

// Exiting rolls back the open transaction, so the index and its cursor always agree.
static void fail(const char *why) {
    fprintf(stderr, "fulltext: %s\n", why);
    exit(1);
}

static lcc_status check(lcc_status status) {
    if (status < 0) fail(lcc_last_error());
    return status;
}

static void run_script(const char *sql) {
    if (sqlite3_exec(db, sql, NULL, NULL, NULL) != SQLITE_OK) fail(sqlite3_errmsg(db));
}

// `values` has a string for each parameter.
static sqlite3_stmt *prepare(const char *sql, const char *const *values) {
    sqlite3_stmt *statement;
    int result = sqlite3_prepare_v2(db, sql, -1, &statement, NULL);
    for (int n = 0; result == SQLITE_OK && n < sqlite3_bind_parameter_count(statement); n++)
        result = sqlite3_bind_text(statement, n + 1, values[n], -1, SQLITE_STATIC);
    if (result != SQLITE_OK) fail(sqlite3_errmsg(db));
    return statement;
}

// The first column of the next row, or NULL after the last.
static const char *step(sqlite3_stmt *statement) {
    int result = sqlite3_step(statement);
    if (result != SQLITE_ROW && result != SQLITE_DONE) fail(sqlite3_errmsg(db));
    return result == SQLITE_ROW ? (const char *)sqlite3_column_text(statement, 0) : NULL;
}

static void run(const char *sql, const char *const *values) {
    sqlite3_stmt *statement = prepare(sql, values);
    step(statement);
    sqlite3_finalize(statement);
}

static void apply(const lcc_cache *cache, const lcc_change *change) {
    const char *key[] = {change->provider, change->url, change->mime};
    run("DELETE FROM documents WHERE " SAME_DOCUMENT, key);
    if (change->op == LCC_DELETE || change->noindex || change->size > LARGEST) return;

    char *body;
    size_t length;
    if (check(lcc_read(cache, change->sha256, change->size, &body, &length)) == LCC_GONE) return;
    run("INSERT INTO documents (provider, url, mime) VALUES (?1, ?2, ?3)", key);
    run("INSERT INTO words (rowid, body) VALUES (last_insert_rowid(), ?1)", (const char *[]){body});
    lcc_free(body);
}

// Applies the changes after the saved cursor. Returns false if that cursor has expired.
static bool catch_up(const lcc_cache *cache) {
    lcc_selection selection = {.struct_size = sizeof selection, .mime = "text/*"};
    lcc_feed *feed;
    sqlite3_stmt *saved = prepare("SELECT cursor FROM place", NULL);
    check(lcc_select(cache, &selection, step(saved), &feed));
    sqlite3_finalize(saved);

    const lcc_change *change;
    lcc_status status;
    while ((status = lcc_next(feed, 0, &change)) == LCC_OK) apply(cache, change);

    if (status != LCC_CURSOR_EXPIRED) {
        check(status);
        const char *cursor;
        check(lcc_cursor(feed, &cursor));
        run("UPDATE place SET cursor = ?1", &cursor);
    }
    lcc_feed_close(feed);
    return status != LCC_CURSOR_EXPIRED;
}

static void update(const char *server) {
    lcc_cache *cache;
    check(lcc_open(server, getenv("LCC_TOKEN"), &cache));
    run_script("PRAGMA journal_mode = WAL; BEGIN IMMEDIATE");
    run_script(SCHEMA);
    while (!catch_up(cache)) run_script("DELETE FROM documents; UPDATE place SET cursor = ''");
    run_script("COMMIT");
    lcc_close(cache);
}

static void search(const char *query) {
    sqlite3_stmt *found = prepare("SELECT url FROM words JOIN documents ON id = words.rowid"
                                  " WHERE words MATCH ?1 ORDER BY rank",
                                  &query);
    for (const char *url; (url = step(found));) puts(url);
    sqlite3_finalize(found);
}

int main(int count, char **arguments) {
    bool updates = count == 4 && strcmp(arguments[2], "update") == 0;
    if (!updates && (count != 4 || strcmp(arguments[2], "search") != 0)) {
        fputs("usage: fulltext INDEX update SERVER\n       fulltext INDEX search QUERY\n", stderr);
        return 2;
    }
    if (sqlite3_open(arguments[1], &db) != SQLITE_OK) fail(sqlite3_errmsg(db));
    (updates ? update : search)(arguments[3]);
    sqlite3_close(db);
    return 0;
}
