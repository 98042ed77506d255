/* Holds back each method call on a connection until the bus has said who sent it. It never waits for that
 * answer, and bounds what it holds meanwhile. Handlers then ask the gate about the call that they are
 * handling. */
#pragma once

#include <systemd/sd-bus.h>

#include "daemon/bus/sender.h"

typedef struct BusGate BusGate;

/* `peer` is the other end of a direct connection, or NULL on a bus. It and `bus` must outlive the gate. */
int bus_gate_new(sd_bus *bus, const Caller *peer, BusGate **ret);
BusGate *bus_gate_free(BusGate *gate);

uid_t bus_gate_uid(const BusGate *gate);
/* What the call costs to keep, as for QUOTA_BYTES. */
size_t bus_gate_cost(const BusGate *gate);
/* Fails for a sender whose ids have changed since it connected. */
int bus_gate_caller(const BusGate *gate, Caller *ret, Error *error);
