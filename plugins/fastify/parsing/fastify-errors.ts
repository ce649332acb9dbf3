// `stock-parser.ts` loads this file on demand. A static import would load Fastify whenever this package is imported.
export { errorCodes } from 'fastify'
