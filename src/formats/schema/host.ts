import type { SchemaHost } from '../../core/format-settings.js'

export const NO_HOST: SchemaHost = { key: {}, getSchemas: () => ({}) }

/** What has been made of each schema. A `$ref` can mean something else on each host, so each host has its own. */
export class SchemaCache<Made> {
  private readonly byHost = new WeakMap<object, WeakMap<object, Made>>()

  get(schema: unknown, host: SchemaHost, make: () => Made): Made {
    const onHost = this.byHost.get(host.key) ?? new WeakMap<object, Made>()
    const made = onHost.get(schema as object) ?? make()
    this.byHost.set(host.key, onHost.set(schema as object, made))
    return made
  }

  forget(schema: unknown, host: SchemaHost): void {
    this.byHost.get(host.key)?.delete(schema as object)
  }
}
