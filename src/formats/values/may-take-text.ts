import { fullFormats } from 'ajv-formats/dist/formats.js'
import type { Choice } from '../schema/choices.js'
import { literalsOf, regExpOf, stated, typesOf } from '../schema/choices.js'
import { isFileChoice } from './file-rules.js'
import type { Shape } from './shape.js'

/** Whether a member of a shape that is a string may take a text. It says yes where it cannot tell, as for an app's format. */
export function mayTakeText({ choices }: Shape, text: string): boolean {
  return choices.some((choice) => {
    const { isText, minLength, maxLength, tests } = textRulesOf(choice)
    // A schema may trim the text first, and a character may count as one or as two.
    const fits = (one: string): boolean =>
      one.length >= minLength &&
      (one.length <= maxLength || [...one].length <= maxLength) &&
      tests.every((test) => test(one))
    return isText && (text.length > LONGEST_TESTED || fits(text) || fits(text.trim()))
  })
}

/** No number or date is longer, and some formats take quadratic time. */
const LONGEST_TESTED = 512

interface TextRules {
  readonly isText: boolean
  readonly minLength: number
  readonly maxLength: number
  readonly tests: ((text: string) => boolean)[]
}

const textRules = new WeakMap<Choice, TextRules>()

function textRulesOf(choice: Choice): TextRules {
  const known = textRules.get(choice)
  if (known !== undefined) return known
  const patterns = stated<string | RegExp>(choice, 'pattern').map(regExpOf)
  // Zod gives a pattern with each format, and only that says what it takes.
  const formats = patterns.length > 0 ? [] : stated<string>(choice, 'format').map(stockFormat)
  const rules = {
    isText:
      literalsOf(choice) === undefined &&
      !isFileChoice(choice) &&
      typesOf(choice).some((type) => type === 'string' || type === 'any'),
    minLength: Math.max(0, ...stated<number>(choice, 'minLength')),
    maxLength: Math.min(...stated<number>(choice, 'maxLength')),
    tests: [...patterns, ...formats].map((test) => (test instanceof RegExp ? test.test.bind(test) : test)),
  }
  textRules.set(choice, rules)
  return rules
}

function stockFormat(name: string): RegExp | ((text: string) => boolean) {
  const format = Object.hasOwn(fullFormats, name) ? Reflect.get(fullFormats, name) : true
  const test = format.validate ?? format
  return test === true || format.type === 'number' ? () => true : test
}
