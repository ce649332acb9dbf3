/** Why a text cannot be what its shape wants. None of its words ever come from the text. */
export class ConversionError {
  /** It follows the field's name in an error's message: "The field /price" + "is no decimal number". */
  readonly fault: string
  /** What the sender can do. */
  readonly advice: string
  /** The same for a person who has typed it into a page. */
  readonly hint: string
  /** JSON Schema's word for what failed. */
  readonly keyword: string

  constructor(fault: string, advice: string, { hint = advice, keyword = 'type' } = {}) {
    this.fault = fault
    this.advice = advice
    this.hint = hint
    this.keyword = keyword
  }
}
