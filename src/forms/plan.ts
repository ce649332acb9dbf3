import type { SchemaHost } from '../schema/host.js'
import { type Shaped, shapeOf } from '../values/shape.js'
import { type FileType, loadFileType } from './file-types.js'

/** What a route's schema says of its forms, settled at start-up. */
export interface FormPlan extends Shaped {
  /** There if the schema names media types. */
  readonly fileType: FileType | undefined
}

export async function planFor(schema: unknown, host: SchemaHost): Promise<FormPlan> {
  const shaped = shapeOf(schema, host)
  const namesTypes = shaped.files.some(({ types }) => types !== undefined)
  return { ...shaped, fileType: namesTypes ? await loadFileType() : undefined }
}
