// Runs the HTTP benchmark named by the first argument. benches/run sets the environment and calls
// this.
import { costs, logins, memory } from "./costs.mjs";
import { floods, sweep } from "./floods.mjs";
import { latency } from "./latency.mjs";
import { peers } from "./peers.mjs";

// The servers are stopped by an `exit` handler, which a fatal signal would otherwise skip.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(signal, () => process.exit(1));
await { peers, costs, latency, logins, memory, floods, sweep }[process.argv[2]]();
process.exit(0);
