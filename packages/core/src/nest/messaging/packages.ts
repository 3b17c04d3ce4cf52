import { OptionalPackage } from '../integrations/optional-package.js';

export const microservices = new OptionalPackage('@nestjs/microservices');
export const websockets = new OptionalPackage('@nestjs/websockets');
