import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { Content } from 'fastify-body-reader/io'
import { download } from 'fastify-body-reader/undici'
import { z } from 'zod'
import mainJob from './main-job.cjs'

console.log(await mainJob({ Fastify, bodyReader, Content, z, download }))
