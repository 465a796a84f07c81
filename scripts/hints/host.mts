/**
 * Just enough of a proxy to lead requests through the module. It is no test: it takes every signature for good.
 * Its clock moves only on demand and it has no randomness, so that each build gives the same hints.
 */
import { createPrivateKey } from "node:crypto";

export type Headers = [name: string, value: string][];
/** The JSON that a call to this path gets. */
export type Provider = (path: string) => unknown;
/** Each kind of request, with the host that has its configuration. */
export type Traffic = Generator<{
  host: Host;
  request(n: number): Headers;
  /** How many to send. It is an even number. */
  count?: number;
  /** The reason for which they must be denied. Without one, they must be allowed. */
  deniedFor?: string;
}>;

/** In seconds. */
export const NOW = 1_800_000_000;
const SIGNING_KEY = createPrivateKey({
  format: "der",
  type: "pkcs8",
  // This is the PKCS #8 form of the P-256 key whose bytes are all 1.
  key: Buffer.from(`3041020100301306072a8648ce3d020106082a8648ce3d030107042730250201010420${"01".repeat(32)}`, "hex"),
}).export({ type: "pkcs8", format: "pem" });
const VARIABLES = [`SECRET=${"s".repeat(32)}\0`, `SIGNING_KEY=${SIGNING_KEY}\0`];
export const PEER = "spiffe://cluster.local/ns/shop/sa/cart";
const [OK, NOT_FOUND, RESPONSE_OF_CALL, ROOT] = [0, 1, 4, 1];

function serialize(headers: Headers): Buffer {
  const sizes = Uint32Array.of(headers.length, ...headers.flat().map((text) => text.length));
  return Buffer.concat([Buffer.from(sizes.buffer), Buffer.from(`${headers.flat().join("\0")}\0`)]);
}

function deserialize(bytes: Buffer): Headers {
  const texts = bytes.toString("latin1", 4 + 8 * bytes.readUint32LE()).split("\0");
  return Array.from({ length: bytes.readUint32LE() }, (_, n) => [texts[2 * n] ?? "", texts[2 * n + 1] ?? ""]);
}

export class Host {
  readonly exports: WebAssembly.Exports;
  private readonly provider: Provider;
  private readonly shared = new Map<string, Buffer>();
  private readonly calls: string[] = [];
  private readonly lines: string[] = [];
  private headers: Headers = [];
  private reply: Headers | undefined;
  private answer = "";
  private audit = "";
  private lastId = ROOT;
  private answered = 0;
  private now = NOW;

  constructor(module: WebAssembly.Module, config: unknown, provider: Provider) {
    const known = this.imports(JSON.stringify(config));
    const env = new Proxy(known, { get: (_, name: string) => known[name] ?? (() => OK) });
    this.exports = new WebAssembly.Instance(module, { env, wasi_snapshot_preview1: env }).exports;
    this.provider = provider;
    this.enter("_initialize");
    this.enter("proxy_on_context_create", ROOT, 0);
    if (!this.enter("proxy_on_configure", ROOT, 1)) throw new Error(this.lines.join("\n"));
    this.settle();
  }

  /** The headers of the module's own reply, if it gave one. */
  send(headers: Headers): Headers | undefined {
    const id = ++this.lastId;
    [this.headers, this.reply] = [headers, undefined];
    this.enter("proxy_on_context_create", id, ROOT);
    if (this.enter("proxy_on_request_headers", id, headers.length, 1)) this.settle();
    this.enter("proxy_on_response_headers", id, 1, 0);
    this.enter("proxy_on_response_body", id, 2, 1);
    this.enter("proxy_on_delete", id);
    return this.reply;
  }

  expect(headers: Headers, deniedFor?: string): void {
    const isDenied = this.send(headers) !== undefined;
    if (deniedFor ? this.audit.includes(`"reason":"${deniedFor}"`) : !isDenied) return;
    throw new Error(`a usual request got another result: ${this.audit}\n${this.lines.join("\n")}`);
  }

  /** Moves the clock, and answers the fetches that are then due. */
  pass(seconds: number): void {
    this.now += seconds;
    this.settle();
  }

  private settle(): void {
    this.enter("proxy_on_tick", ROOT);
    const path = this.calls[this.answered];
    if (path === undefined) return;
    this.answer = JSON.stringify(this.provider(path));
    this.enter("proxy_on_http_call_response", ROOT, this.answered++, 1, this.answer.length, 0);
    this.settle();
  }

  private enter(name: string, ...args: number[]): number {
    return (this.exports[name] as (...args: number[]) => number)(...args);
  }

  private memory(at: number, size?: number): Buffer {
    return Buffer.from((this.exports.memory as WebAssembly.Memory).buffer, at, size);
  }

  private put(at: number, value: number): number {
    this.memory(at).writeUint32LE(value);
    return OK;
  }

  private give(value: Buffer | string, pointer: number, size: number): number {
    const at = this.enter("proxy_on_memory_allocate", value.length);
    this.memory(at).set(Buffer.from(value));
    this.put(pointer, at);
    return this.put(size, value.length);
  }

  /** Every other call succeeds and does nothing. */
  private imports(config: string): Record<string, (...args: number[]) => number> {
    const text = (at: number, size: number): string => this.memory(at, size).toString();
    return {
      environ_sizes_get: (count, size) => this.put(count, VARIABLES.length) + this.put(size, VARIABLES.join("").length),
      environ_get: (list, start) => {
        let at = start;
        for (const [index, variable] of VARIABLES.entries()) {
          this.put(list + 4 * index, at);
          at += this.memory(at).write(variable);
        }
        return OK;
      },
      proxy_log: (_, at, size) => {
        this.lines.push(text(at, size));
        return OK;
      },
      proxy_get_current_time_nanoseconds: (at) => {
        this.memory(at).writeBigUint64LE(BigInt(this.now) * 10n ** 9n);
        return OK;
      },
      proxy_get_property: (path, length, at, size) =>
        text(path, length).includes("uri_san_peer_certificate") ? this.give(PEER, at, size) : NOT_FOUND,
      proxy_set_property: (_path, _length, at, size) => {
        this.audit = text(at, size);
        return OK;
      },
      proxy_get_buffer_bytes: (kind, _from, _most, at, size) =>
        this.give(kind === RESPONSE_OF_CALL ? this.answer : config, at, size),
      proxy_get_header_map_pairs: (_, at, size) => this.give(serialize(this.headers), at, size),
      proxy_get_header_map_value: (_, name, length, at, size) =>
        text(name, length) === ":status" ? this.give("200", at, size) : OK,
      proxy_get_shared_data: (key, length, at, size, version) => {
        const value = this.shared.get(text(key, length));
        return value ? this.give(value, at, size) + this.put(version, this.lastId + this.answered) : NOT_FOUND;
      },
      proxy_set_shared_data: (key, length, at, size) => {
        this.shared.set(text(key, length), Buffer.from(this.memory(at, size)));
        return OK;
      },
      proxy_http_call: (_cluster, _length, at, size, ...rest) => {
        const path = new Map(deserialize(this.memory(at, size))).get(":path") ?? "";
        return this.put(rest.at(-1) ?? 0, this.calls.push(path) - 1);
      },
      // The module asks about this message when it starts, to see that the host can refuse.
      proxy_call_foreign_function: (_name, _length, from, bytes, at, size) =>
        this.give(Buffer.of(8, Number(!text(from, bytes).endsWith("another message"))), at, size),
      proxy_send_local_response: (_status, _detail, _length, _body, _bytes, at, size) => {
        this.reply = deserialize(this.memory(at, size));
        return OK;
      },
    };
  }
}
