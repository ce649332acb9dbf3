// Loaded when a schema first has a format. These are the definitions that Fastify gives to Ajv.
export { fullFormats } from 'ajv-formats/dist/formats.js'
