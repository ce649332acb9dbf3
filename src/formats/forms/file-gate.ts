import { BodyError, bodyError, tooLarge } from '../../core/errors/errors.js'
import { adviceFor } from '../../core/text/media-type.js'
import { isFile, refuseWrappedFiles } from '../multipart/is-file.js'
import type { Head } from '../multipart/part-head.js'
import type { StoredPart } from '../multipart/parts.js'
import type { FileRules } from '../values/file-rules.js'
import type { Shape } from '../values/shape.js'
import { NO_FILE } from '../values/text-values.js'
import { badField, faultOf, givenTwice, InputFault } from './entries.js'
import type { FileTypes } from './file-types.js'
import type { NameStep } from './names.js'
import { DEEPEST_NAME, stepsOf } from './names.js'
import type { FormPlan } from './plan.js'

/** What the gate has found out about one part. */
export interface PartCheck {
  readonly isFile: boolean
  /** Its place as an error names it. */
  readonly path: string | undefined
  readonly rules: FileRules | undefined
  /** Why the file is refused. */
  fault: InputFault | undefined
  /** To be called with the part's size so far. */
  checkSize?: (size: number) => void
}

/** A part's name as the steps that it takes along the schema, and the part's position in the form. */
interface PartPlace {
  readonly steps: NameStep[]
  readonly index: number
}

/**
 * Judges each file of a form as it arrives: its count at its head, its size with each piece, and its type at its end.
 * It builds nothing for a field, as the sender may stall.
 */
export class FileGate {
  private readonly plan: FormPlan | undefined
  /** If so, a bad file's check gets the fault and the form goes on. If not, the fault is thrown. */
  private readonly collects: boolean
  /** The files of each place that has a limit on them, and the items of each tuple. */
  private readonly files = new Tally()
  private readonly tupleItems = new Tally()

  constructor(plan: FormPlan | undefined, collects: boolean) {
    this.plan = plan
    this.collects = collects
  }

  admit(head: Head, index: number, isLeftEmpty: boolean): PartCheck {
    if (this.plan === undefined) return partCheck(isFile(head, 'field'))
    let steps: NameStep[] | undefined
    try {
      steps = knownStepsOf(head.name as string, this.plan.root)
    } catch (error) {
      // The build will report a name that cannot be placed.
      if (error instanceof BodyError && (this.collects || isLeftEmpty)) return partCheck(isFile(head, 'either'))
      throw error
    }
    const shape = steps && this.shapeOfNext({ steps, index })
    if (isLeftEmpty) return partCheck(true)
    if (steps === undefined) return this.unknown(head, index)

    const { path, shape: named } = steps.at(-1) as NameStep
    const check = partCheck(isFile(head, shape?.file ? 'file' : 'text'), path, shape?.file)
    if (check.isFile) {
      refuseWrappedFiles(head, index)
      this.watch(check, { steps, index }, head.filename !== undefined)
    } else if (named.kind === 'file' && !this.collects && head.type === 'text/plain') {
      // The build would find this too. But the text may be large, and empty text is no fault.
      const refuseText = (): void => this.refuse(check, faultOf(NO_FILE, path))
      check.checkSize = refuseText
    }
    return check
  }

  /** Judges a file that has arrived whole. */
  async finish(check: PartCheck, part: StoredPart): Promise<void> {
    const { minLength = 0, types } = check.rules ?? {}
    const path = check.path as string
    if (check.fault !== undefined) return
    if (part.entry.size < minLength) {
      const error = badField(path, `is smaller than ${minLength} bytes`, 'Send a whole file')
      return this.refuse(
        check,
        new InputFault(error, 'minLength', `Choose a file of at least ${sizeInWords(minLength)}`),
      )
    }
    if (types === undefined) return
    const fileTypes = this.plan?.fileTypes as FileTypes
    const { allowed, found } = await fileTypes.judge(part.range, part.entry.head.type, types)
    if (allowed !== undefined) {
      part.type = allowed
      return
    }
    const advice = adviceFor(found, types)
    const fault = `is a file of another type: by its bytes, it is ${found}`
    const error = bodyError('BODY_UNSUPPORTED_TYPE', {
      subject: { field: path },
      fault,
      advice: advice ?? `Send one of ${types.list}`,
    })
    this.refuse(
      check,
      new InputFault(error, 'contentMediaType', advice ?? `Choose a file of the type ${types.ranges.join(' or ')}`),
    )
  }

  /** The shape for a part. Under a list's own name or `[]`, that is the next item's. */
  private shapeOfNext(place: PartPlace): Shape | undefined {
    const { steps } = place
    const positions = steps.map(({ shape }, level) =>
      shape.tuple.length > 0 && this.plan?.hasFiles ? this.tupleItems.add(place, level) - 1 : 0,
    )
    const last = steps.at(-1) as NameStep
    const isNextItem = last.key === undefined && last.index === undefined
    let shape: Shape | undefined = (isNextItem && steps.at(-2)?.shape.tuple[positions.at(-2) as number]) || last.shape
    for (let depth = 0; shape?.kind === 'array' && depth < DEEPEST_NAME; depth++) {
      shape = shape.tuple[depth === 0 ? (positions.at(-1) as number) : 0] ?? shape.items
    }
    return shape
  }

  private unknown(head: Head, index: number): PartCheck {
    const check = partCheck(isFile(head, 'either'))
    if (!check.isFile) return check
    const messageParts = {
      subject: { part: index },
      fault: 'is a file under a name that the schema lacks',
      advice: 'Remove it',
    }
    this.refuse(
      check,
      new InputFault(bodyError('BODY_INVALID_VALUE', messageParts), 'additionalProperties', 'Remove this file'),
    )
    return check
  }

  /** A part with no filename may turn out to be an empty input, so it is counted only at its first byte. */
  private watch(check: PartCheck, place: PartPlace, hasFilename: boolean): void {
    const { maxLength } = check.rules as FileRules
    let isCounted = hasFilename
    if (isCounted) this.count(check, place)
    const checkSize = (size: number): void => {
      if (!isCounted) this.count(check, place)
      isCounted = true
      if (size <= maxLength || check.fault !== undefined) return
      const error = tooLarge(maxLength, size, { field: check.path as string }, 'Send a smaller file')
      this.refuse(check, new InputFault(error, 'maxLength', `Choose a file of at most ${sizeInWords(maxLength)}`))
    }
    check.checkSize = checkSize
  }

  /** Counts a file under its own name, and in each list above where it is the first file of its item. */
  private count(check: PartCheck, place: PartPlace): void {
    const { steps } = place
    for (let level = steps.length - 1; level >= 0; level--) {
      const { shape, path } = steps[level] as NameStep
      const next = steps[level + 1]
      if (next === undefined ? shape.kind === 'array' : next.key === undefined) {
        const isOver = shape.maxItems < Infinity && this.files.add(place, level) > shape.maxItems
        if (isOver) this.refuse(check, tooMany(path, shape.maxItems))
      } else if (next === undefined && shape.kind === 'file' && shape.items === undefined) {
        if (this.files.add(place, level) > 1) this.refuse(check, givenTwice(path))
      }
    }
  }

  private refuse(check: PartCheck, fault: InputFault): void {
    if (!this.collects) throw fault.error
    check.fault ??= fault
  }
}

export function partCheck(isAFile: boolean, path?: string, rules?: FileRules): PartCheck {
  return { isFile: isAFile, path, rules, fault: undefined }
}

/** The steps of a name, or `undefined` if the schema says nothing of it. It throws for one that cannot be placed. */
export function knownStepsOf(name: string, root: Shape): NameStep[] | undefined {
  const steps = stepsOf(name, root)
  return steps?.at(-1)?.shape === (steps?.at(-2)?.shape ?? root).others ? undefined : steps
}

/** Counts the items of lists, without building the lists. */
class Tally {
  private readonly lists = new Map<string, Set<string | number>>()

  /** Notes the item that a part is in, in the list at a level of its name. It gives the new count, or 0 for a known item. */
  add({ steps, index }: PartPlace, level: number): number {
    const id = JSON.stringify(steps.slice(0, level + 1).map((step) => step.key ?? step.index ?? index))
    const items = this.lists.get(id) ?? new Set()
    const item = steps[level + 1]?.index ?? index
    if (items.has(item)) return 0
    this.lists.set(id, items.add(item))
    return items.size
  }
}

function tooMany(path: string, most: number): InputFault {
  const error = badField(path, `has more than ${most} items`, 'Send fewer')
  return new InputFault(error, 'maxItems', `Choose at most ${most} file${most === 1 ? '' : 's'}`)
}

/** 2,000,000 and 2,097,152 are both `2 MB`, as an app may mean either. Other sizes are rounded down. */
function sizeInWords(bytes: number): string {
  const base = bytes % 1000 !== 0 && bytes % 1024 === 0 ? 1024 : 1000
  const power = [3, 2, 1].find((exponent) => bytes >= base ** exponent) ?? 0
  const count = Math.floor((10 * bytes) / base ** power) / 10
  return `${count} ${[bytes === 1 ? 'byte' : 'bytes', 'KB', 'MB', 'GB'][power]}`
}
