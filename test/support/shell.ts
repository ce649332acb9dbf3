import { execFile } from 'node:child_process'
import { promisify } from 'node:util'

/** Gives what a program prints, and fails with all of it if the program fails or is missing. */
export async function run(program: string, parameters: string[], cwd?: string) {
  try {
    return (await promisify(execFile)(program, parameters, { cwd, maxBuffer: Infinity })).stdout
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout ?? ''}`)
  }
}
