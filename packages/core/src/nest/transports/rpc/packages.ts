import { OptionalPackage } from '../../patch/optional-package.js';

export const microservices = new OptionalPackage('@nestjs/microservices');
