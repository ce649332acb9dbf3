// Loaded on demand, when Fastify is there already. A static import would load it for those who import this package first.
export { errorCodes } from 'fastify'
