#include "activity/model/snapshot.h"

#include "activity/model/soundness.h"

#define N_STORED_TABLES (TABLE_Usage + 1)
/* In place of a table's number, for the members of State itself. */
#define HEAD UINT32_MAX

typedef struct Entry {
    uint32_t table, size;
    uint64_t id, payer, cost;
} Entry;

static const Field head_fields[] = {
    FIELD_PLAIN(State, last_id),    FIELD_PLAIN(State, top),
    FIELD_PLAIN(State, previous),   FIELD_BOOL(State, ready),
    FIELD_BOOL(State, booted),      FIELD_PLAIN(State, home_not_before),
    FIELD_PLAIN(State, pressed_at), FIELD_END,
};

static void write_entry(Buffer *buffer, Entry entry, const Field *fields, const void *object) {
    size_t start = buffer->size;
    buffer_append(buffer, &entry, sizeof(entry));
    record_encode(fields, object, buffer);
    if (buffer->failed)
        return;
    entry.size = (uint32_t)(buffer->size - start - sizeof(entry));
    memcpy(buffer->data + start, &entry, sizeof(entry));
}

static void write_table(const State *state, Table table, Buffer *buffer) {
    LIST_FOREACH(Row, row, &state->tables[table], link)
        write_entry(buffer, (Entry){ .table = table, .id = row->id, .payer = row->payer, .cost = row->cost },
                    table_fields(table), row);
}

void snapshot_write_apps(const State *state, Buffer *buffer) {
    write_table(state, TABLE_App, buffer);
}

static void write_from(const State *state, Table first, Buffer *buffer) {
    write_entry(buffer, (Entry){ .table = HEAD }, head_fields, state);
    for (Table table = first; table < N_STORED_TABLES; table++)
        write_table(state, table, buffer);
}

void snapshot_write_rest(const State *state, Buffer *buffer) {
    write_from(state, TABLE_App + 1, buffer);
}

void snapshot_write(const State *state, Buffer *buffer) {
    write_from(state, TABLE_App, buffer);
}

static int read_row(State *state, const Entry *entry, const char *data) {
    if (entry->table >= N_STORED_TABLES || entry->id == 0 || entry->id > state->last_id ||
        hashmap_get(&state->rows, entry->id))
        return -EBADMSG;

    Row *row = row_new(state, entry->table, entry->id);
    if (!row)
        return -ENOMEM;
    row->payer = entry->payer;
    row->cost = entry->cost;
    int r = record_decode(table_fields(entry->table), data, entry->size, row);

    App *app = ROW_FIND(state, App, entry->id);
    if (r >= 0 && app)
        r = state_index_app(state, app);
    return r >= 0 && app && app->n_packed > 0 ? manifest_unpack(app->packed, app->n_packed, &app->manifest)
                                              : r;
}

/* In a snapshot of 0.1.0, each receiver that waits is a command already. */
static int collect_receivers(State *state) {
    ROW_FOREACH(Command, command, state) {
        if (command->kind != COMMAND_RECEIVE || command->process != 0)
            continue;
        Broadcast *broadcast = ROW_FIND(state, Broadcast, command->target);
        broadcast->background = command->background;
        if (broadcast_add_receiver(broadcast, (Receiver){ command->app, command->token, command->component,
                                                          command->number }) < 0)
            return -ENOMEM;
        row_free(state, &command->row);
    }
    return 0;
}

int snapshot_read(const void *data, size_t size, State *state) {
    const char *rest = data;
    int r = 0;

    while (r >= 0 && size > 0) {
        Entry entry = {};
        memcpy(&entry, rest, MIN(size, sizeof(entry)));
        if (size < sizeof(entry) || entry.size > size - sizeof(entry)) {
            r = -EBADMSG;
            break;
        }
        rest += sizeof(entry);
        r = entry.table == HEAD ? record_decode(head_fields, rest, entry.size, state)
                                : read_row(state, &entry, rest);
        rest += entry.size;
        size -= sizeof(entry) + entry.size;
    }
    if (r >= 0 && !state_is_sound(state))
        r = -EBADMSG;
    if (r >= 0)
        r = collect_receivers(state);
    if (r < 0)
        state_done(state);
    return r;
}
